"""What suits any MEMS IMU, by the kind of sensor. config/imu_only.yaml has the same."""

MEMS = {
    "gyro": {"noise": 0.008, "bias_std": 0.01, "bias_walk": 8e-5, "scale_std": 0.003, "delay_std": 0.0006},
    "gravity": {"noise": 0.15, "bias_std": 0.05, "bias_walk": 3e-4, "mount_std": 0.003, "delay_std": 0.001},
    "magnetometer": {"noise": 1.5e-6, "bias_std": 1.1e-7, "bend_std": 0.0075, "delay_std": 0.01},
}
RATE_WALK = 3.0  # rad/s/√s, of a body whose dynamics are not known
