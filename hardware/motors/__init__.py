"""Motor drivers: the `Motors` interface, and a folder for each maker."""
