"""What a replay leaves behind: a summary, a table of rates and a self-contained page."""
