"""This package gives a package as a zipped BagIt bag that can be read from any offset."""
