function [J, slope] = lr_optimal_cost(A, B, Q, R, x1, noise_variance)
  % The optimal expected cost (equation 5), and its gradient with respect to [A B].
  [K, Psi] = lr_riccati(A, B, Q, R);
  J = x1' * Psi(:, :, 1) * x1;
  slope = 0;
  moment = x1 * x1';
  identity = eye(numel(x1));
  for h = 1:size(K, 3)
    J = J + noise_variance * sum(diag(Psi(:, :, h + 1)));
    loop = A + B * K(:, :, h);
    slope = slope + 2 * Psi(:, :, h + 1) * loop * moment * [identity, K(:, :, h)'];
    moment = loop * moment * loop' + noise_variance * identity;
  end
end
