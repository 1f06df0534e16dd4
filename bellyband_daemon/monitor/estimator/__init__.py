"""The stages between one patient's reads and their rate and state, in `patient`'s order."""
