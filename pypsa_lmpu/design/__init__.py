"""What users pass: the options of a run, reserve products and the day-ahead market."""
