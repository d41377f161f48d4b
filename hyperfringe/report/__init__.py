"""Results for people: a summary, figures and the HTML page."""
