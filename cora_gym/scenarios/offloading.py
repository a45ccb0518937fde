"""Synthetic computation offloading: a task is uploaded and then computed, against a deadline."""

import numpy as np
from scipy.special import expit

from cora_gym.core.scenario import Scenario
from cora_gym.utils.checks import Array

# The usual macro cell of LTE simulations.
_POWER, _NOISE_IN_A_MHZ, _SHADOWING = 23.0, -174.0 + 60, 8.0  # dBm, dBm, dB
_NEAREST, _RADIUS = 0.035, 0.5  # km
_SERVER = 10.0  # GHz
_BASE = np.array([0.5, 0.05])  # What every task has: MHz, and a share of the server.
_DEADLINE, _JITTER = 1.0, 0.03  # s


def offload() -> Scenario:
    """A task of L Mbit and C Gcycles gets b MHz, and a share s of a 10 GHz server.

    Every task has 0.5 MHz and a share of 0.05 already. With B = 0.5 + b, its delay in seconds is

        L / (B log2(1 + SNR / B)) + C / (10 (0.05 + s))

    SNR is that in 1 MHz. The user complains if the delay passes a deadline of 1 s, blurred by a
    logistic of scale 0.03 s. The features are the SNR in dB, L, C and the delay. The radio
    constants are the usual ones for a macro cell in LTE simulations, and the rest is our choice.
    """
    return Scenario(
        users=_tasks,
        complaint=_late,
        coefficients=None,
        caps=[5.0, 0.5],
        budget=[0.3, 0.05],
        horizon=4000,
        effect=_served,
        feature_names=["SNR in 1 MHz (dB)", "size (Mbit)", "work (Gcycles)", "delay (s)"],
        resource_names=["bandwidth", "processor"],
    )


def _tasks(rng: np.random.Generator, n: int) -> Array:
    distance = np.sqrt(rng.uniform(_NEAREST**2, _RADIUS**2, n))  # Uniform over the cell's area.
    path_loss = 128.1 + 37.6 * np.log10(distance) + rng.normal(0, _SHADOWING, n)
    snr = _POWER - path_loss - _NOISE_IN_A_MHZ
    size, work = rng.uniform(0.5, 5.0, n), rng.uniform(0.1, 1.5, n)
    return _served(np.column_stack([snr, size, work, np.zeros(n)]), np.zeros((n, 2)))


def _served(features: Array, allocation: Array) -> Array:
    snr, size, work, _ = features.T
    bandwidth, share = (_BASE + allocation).T
    rate = bandwidth * np.log2(1 + 10 ** (snr / 10) / bandwidth)  # Shannon's, in Mbit/s.
    return np.column_stack([snr, size, work, size / rate + work / (share * _SERVER)])


def _late(features: Array) -> Array:
    return np.asarray(expit((features[..., 3] - _DEADLINE) / _JITTER))
