# The body of `cotangent demo`: the paper's inertia, gently shaken. Both sensors fall silent for 5 s.
/**:
  ros__parameters:
    rate: 50.0
    body:
      inertia: [2.070, 1.532, 1.236]
      damping: 1.0
      torque_noise: 0.03
    sensors: [gyro, tracker]
    gyro: {kind: gyro, topic: imu, noise: 0.005}
    tracker: {kind: attitude, topic: tracker, noise: 0.02}
    simulation:
      seed: 1
      rate: 100.0
      profile: sine
      torque: [1.5, 1.0, 2.0]
      gyro: {outages: [4.0, 9.0]}
      tracker: {outages: [4.0, 9.0], rate: 10.0}
