"""ECG files, from which `bellyband ecg` makes a reference rate for a study."""
