"""What a sweep found, as text, CSV, pictures and a page."""
