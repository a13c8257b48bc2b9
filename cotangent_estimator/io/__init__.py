"""Messages and recordings, to and from events. It never imports rclpy."""
