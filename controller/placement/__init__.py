"""Which objects each cache keeps."""
