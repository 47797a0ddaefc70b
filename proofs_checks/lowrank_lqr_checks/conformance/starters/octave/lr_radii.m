function [K_min, G, beta] = lr_radii(k, H, m, d, delta, lambda, C_w, C)
  % The warm-up length and the radii, as Appendix A.1 prints them.
  C_max = 4 * C_w + 2 * sqrt(2) * C_w^2;
  K_min = 2 * max((H * log(m / delta) / lambda)^4, C_max^2 * H * log(d / delta) / lambda^2);
  deviation = C_max * sqrt(H * k * log(d / delta));
  G = deviation / (k * lambda - k^0.75 * H * log(m / delta) - deviation);
  beta = 1 + 4 * C^2 * G^2 * H * k + m^2 * C_w^2 * log(sqrt(1 + H * k * C^2 / m) / delta);
end
