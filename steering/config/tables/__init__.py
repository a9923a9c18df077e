"""Tables as people and spreadsheets save them. Start reading at `reader`."""
