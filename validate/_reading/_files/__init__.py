"""Files that store cells rather than text: workbooks, R data and archives."""
