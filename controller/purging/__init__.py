"""Purges at the controller: reading their URLs, keeping their log, and telling who has carried them out."""
