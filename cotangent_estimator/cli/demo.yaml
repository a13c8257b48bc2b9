# The body of `cotangent demo`: the paper's inertia, gently shaken.
/**:
  ros__parameters:
    rate: 50.0
    body:
      inertia: [2.070, 1.532, 1.236]
      damping: 1.0
      torque_noise: 0.03
    simulation:
      seed: 1
      rate: 100.0
      profile: sine
      torque: [1.5, 1.0, 2.0]
