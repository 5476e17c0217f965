"""Reading and writing users' files: recordings, shapes and sensors."""
