"""Why f and its gradient disagree: noise, a kink, or a wrong gradient."""
