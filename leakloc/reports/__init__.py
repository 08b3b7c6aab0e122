"""Pages, workbooks, GeoJSON and figures."""
