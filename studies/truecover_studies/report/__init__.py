"""What is made of results for people to read: rankings, figures and a page."""
