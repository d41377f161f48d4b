"""Files in and out: opening, series and export."""
