"""Place users by hand, and see that the return is minus the objective."""

import gymnasium as gym

import femto_gym

env = gym.make("femto_gym/Association-v0", scenario="paper-closed", n_users=20, render_mode="ansi")
observation, info = env.reset(seed=0)
total, terminated = 0.0, False
while not terminated:
    action = env.instance.service_time[:, env.current_user].argmin()  # the fastest link
    observation, reward, terminated, truncated, info = env.step(action)
    total += reward

print(env.render())
plan = femto_gym.schedule(env.instance, info["assignment"])
print(f"return {total:.3f}, mean latency {1e3 * plan.mean_latency:.3f} ms")
