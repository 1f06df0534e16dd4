"""The alarm system: `conditions` judges what is wrong, and `machine` what is then signalled."""
