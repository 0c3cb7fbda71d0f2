"""Least-squares looks at the data before sampling: roots, outliers, temporal signal."""
