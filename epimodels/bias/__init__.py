"""What else could explain an association: confounding, measured or not."""
