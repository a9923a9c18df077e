"""From the `zones` section and its zone files to checked zones. Start reading at `assembly`."""
