"""One folder for each thing that is made of a filter. Its templates are in the folder of the same name."""
