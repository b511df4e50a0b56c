"""What an alarm says, when one is raised, and which ones matter to the user."""
