"""The usual baselines for buffers and queues. They know what the features mean."""
