"""The HTTP API. A request passes `http_connection` and `gate`, and then reaches one of the `routes`."""
