part = "included"
