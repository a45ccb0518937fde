"""Fitting the truth: monotone gradient-boosted trees, as large as held-out rows justify."""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit
from sklearn.ensemble import HistGradientBoostingClassifier

from cora_gym.logs.limits import MAX_LEVELS
from cora_gym.logs.log import LoggedOptions
from cora_gym.logs.truth.forest import MAX_LEAVES, Forest, Trees
from cora_gym.logs.truth.intercepts import fit_intercepts, with_intercepts
from cora_gym.utils.checks import Array
from cora_gym.utils.threads import one_thread

FOLDS = 5
_SAMPLE_ROWS, _SAMPLE_OF_A_KIND = (30_000, 200_000), 1500
FEWEST_OF_A_KIND = 10  # With fewer complaints, or fewer others, a constant is all that can be said.
_LEAVES, _MAX_TREES, _PATIENCE = (4, MAX_LEAVES), 250, 10


class CrossValidation(NamedTuple):
    """A setting of the model, and how it does on rows that it did not see."""

    used: Array  # (D,), which features it may look at
    leaves: int
    trees: int
    chances: Array  # (m,)
    losses: Array  # (m,)
    users: Array  # (m,)
    dispersion: float = 1.0  # of the answers, as in `Folds`
    intercepts: int = 0  # how many options have one

    def z_score(self, other: "CrossValidation") -> float:
        """How much lower its loss is than the other's, in standard errors of the paired users."""
        gains = np.bincount(self.users, other.losses - self.losses)
        return float(gains.mean() * np.sqrt(len(gains)) / max(gains.std(), 1e-12))


class Folds:
    """Cross-validation on a fixed sample of the log's rows, larger where one answer is rare.

    With `users`, (n,) codes, all rows of a user are in one fold.

    Attributes:
        dispersion: the answers' variance over that of a yes or no with their mean (quasi-binomial).
    """

    dispersion = 1.0

    def __init__(self, features: Array, complaints: Array, users: Array | None = None) -> None:
        rarer = max(min(complaints.mean(), 1 - complaints.mean()), 1e-9)
        size = int(np.clip(_SAMPLE_OF_A_KIND / rarer, *_SAMPLE_ROWS))
        order = np.random.default_rng(0).permutation(len(features))[:size]
        # Stratified folds: the users are sorted by their answers, and dealt in turn.
        self.rows = order[np.argsort(complaints[order], kind="stable")]
        self.features, self.complaints = features[self.rows], complaints[self.rows]
        self.users = np.arange(len(self.rows))
        if users is not None:
            self.users = np.unique(users[self.rows], return_inverse=True)[1]
        rates = np.bincount(self.users, self.complaints) / np.bincount(self.users)
        self.fold = np.argsort(np.argsort(rates, kind="stable"))[self.users] % FOLDS
        fewest = min(np.count_nonzero(rates), np.count_nonzero(1 - rates))
        self.enough = bool(fewest >= FEWEST_OF_A_KIND)

    def with_answers(self, answers: Array, dispersion: float = 1.0) -> "Folds":
        """The same folds for other answers of the log's rows, which may lie between 0 and 1."""
        other = copy(self)
        other.complaints, other.dispersion = answers[self.rows], dispersion
        values, counts = np.unique(other.complaints, return_counts=True)
        unusual = np.unique(self.users[other.complaints != values[counts.argmax()]])
        other.enough = len(unusual) >= FEWEST_OF_A_KIND
        return other

    def test(
        self, directions: Array, used: Array, leaves: int, intercepts: int = 0
    ) -> CrossValidation:
        """Find the number of trees with the lowest held-out loss."""
        x, y, fitted, curves = self.features, self.complaints, [], []
        for fold in range(FOLDS):
            out = self.fold == fold
            if not (self.enough and used.any()):
                fitted.append(_constant(y if out.all() else y[~out]))
                continue
            model = _booster(
                directions[used], leaves, _MAX_TREES, len(y), self.dispersion, early_stopping=True
            )
            names = "X_val", "y_val", "sample_weight_val"
            held_out = dict(
                zip(names, _weighted(x[out][:, used], y[out], self.dispersion), strict=True)
            )
            with one_thread():
                model.fit(*_weighted(x[~out][:, used], y[~out], self.dispersion), **held_out)
            fitted.append(_export(model, used))
            curves.append(np.pad(model.validation_score_, (0, _MAX_TREES - model.n_iter_), "edge"))
        count = int(np.argmax(np.sum(curves, axis=0))) if curves else 0
        intercepts *= bool(curves)
        count = max(count, 1) if intercepts else count  # A model with no trees is a constant.
        chances = np.empty(len(y))
        for fold, trees in enumerate(fitted):
            out = self.fold == fold
            forest = Forest(trees.first(count), len(used))
            chances[out] = forest(x[out])
            if intercepts:
                option = x[:, -1].astype(int)
                found = fit_intercepts(option[~out], y[~out], forest(x[~out]), intercepts)
                chances[out] = expit(logit(chances[out]) + found[option[out]])
        yes, no = np.log(np.maximum([chances, 1 - chances], 1e-12))
        losses = -(y * yes + (1 - y) * no)
        return CrossValidation(
            used, leaves, count, chances, losses, self.users, self.dispersion, intercepts
        )


def choose(
    folds: Folds, directions: Array, options: LoggedOptions | None = None
) -> CrossValidation:
    """The setting with the lowest held-out loss, less the resources' features that do not help.

    A monotone model turns noise into a slope that always favours the resource, and the bound would
    spend on that slope. So a feature that a resource moves is kept only if it lowers the loss
    by a standard error (backward elimination, with the one-standard-error rule). The bound would
    also seek out noise between options, so the same holds for their number, and then for all
    that the model knows of them.
    """
    places = np.arange(len(directions))
    doubted, intercepts = [places == d for d in np.flatnonzero(directions)], 0
    if options is not None:
        count, size = options.features.shape
        doubted += [places >= len(places) - last for last in sorted({1, size})]
        intercepts = count if count > MAX_LEVELS else 0
    candidates = [folds.test(directions, places >= 0, leaves, intercepts) for leaves in _LEAVES]
    best = min(candidates, key=lambda each: float(each.losses.mean()))
    for features in doubted:
        kept = 0 if features is doubted[-1] else intercepts
        without = folds.test(directions, best.used & ~features, best.leaves, kept)
        if best.z_score(without) < 1:
            best = without
    return best


def fit_trees(
    features: Array, complaints: Array, directions: Array, setting: CrossValidation
) -> Trees:
    """Fit all rows with a chosen setting."""
    if not setting.trees:
        return _constant(complaints)
    used, dispersion = setting.used, setting.dispersion
    model = _booster(
        directions[used],
        setting.leaves,
        setting.trees,
        len(features),
        dispersion,
        early_stopping=False,
    )
    with one_thread():
        model.fit(*_weighted(features if used.all() else features[:, used], complaints, dispersion))
        sample = features[:: len(features) // 2000 + 1]
        expected = model.predict_proba(sample[:, used])[:, 1]
    trees = _export(model, used)
    if not np.allclose(Forest(trees, len(used))(sample), expected, rtol=0, atol=1e-9):
        raise ImportError("this version of scikit-learn keeps its trees in a form unknown to cora")
    if not setting.intercepts:
        return trees
    option, chances = features[:, -1].astype(int), Forest(trees, len(used))(features)
    found = fit_intercepts(option, complaints, chances, setting.intercepts)
    return with_intercepts(trees, found, len(used) - 1)


def _weighted(
    features: Array, answers: Array, dispersion: float
) -> tuple[Array, Array, Array | None]:
    """An answer between 0 and 1 becomes a weighted yes and a weighted no (fractional logit)."""
    if np.isin(answers, (0, 1)).all():
        return features, answers, None
    weights = np.column_stack([1 - answers, answers]) / dispersion
    rows, labels = np.nonzero(weights)
    return features[rows], labels.astype(float), weights[rows, labels]


def _booster(
    directions: Array, leaves: int, trees: int, rows: int, dispersion: float, **options: Any
) -> Any:
    return HistGradientBoostingClassifier(
        learning_rate=0.15,
        max_iter=trees,
        max_leaf_nodes=leaves,
        min_samples_leaf=min(20, rows // 10),
        l2_regularization=1.0,
        monotonic_cst=-directions.astype(int),
        n_iter_no_change=_PATIENCE,
        tol=1e-5 * dispersion,
        random_state=0,
        **options,
    )


def _constant(complaints: Array) -> Trees:
    rate = np.clip(complaints.mean(), 1e-9, 1 - 1e-9)
    return Trees.empty(float(np.log(rate / (1 - rate))), 0)


def _export(model: Any, used: Array) -> Trees:
    """scikit-learn has no public form of these trees, so `fit_trees` checks the copy."""
    trees, places = (
        Trees.empty(model._baseline_prediction.item(), model.n_iter_),
        np.flatnonzero(used),
    )
    for t, (predictor,) in enumerate(model._predictors):
        nodes = predictor.nodes
        parts = [nodes[name] for name in ("num_threshold", "left", "right", "value")]
        for array, part in zip(trees[1:], [places[nodes["feature_idx"]], *parts], strict=True):
            array[t, : len(nodes)] = part
    return trees
