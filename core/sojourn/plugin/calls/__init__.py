"""One model calling another: `Batch.evaluate`, and the steps of a study."""
