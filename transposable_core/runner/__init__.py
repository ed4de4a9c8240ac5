"""What stands between the object and the plugins. Start at `fit.analyze`."""
