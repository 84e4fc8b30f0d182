"""What one agent a place needs: its view, its action and its reward. It imports the batch and the station of `envs`."""
