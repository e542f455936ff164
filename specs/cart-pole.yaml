# A pole on a cart, with a gain that is proved to catch it from a lean of 0.5 rad with 30 N.
name: cart-pole
inputs: [force]
define: {cart: 1, bob: 0.2, length: 0.5, g: 9.81, inertia: cart + bob*sin(th)^2}
dynamics:
  x: v
  v: (force + bob*sin(th)*(length*w^2 - g*cos(th)))/inertia
  th: w
  w: ((cart + bob)*g*sin(th) - cos(th)*(force + bob*length*w^2*sin(th)))/(length*inertia)
parameters:
  th: {distribution: uniform, min: -0.9, max: 0.9}
  w: {distribution: uniform, min: -4, max: 4}
design:
  order: 2
  alpha: 0.5
  cover: true   # the safe set must hold x0, within the ranges and the limit
simulate: {x0: [0, 0, 0.5, 0], duration: 15, limits: 30}
