function [K, M] = lr_agent(states, controls, m, beta, G, C, Q, R, x1, noise_variance)
  % One episode of Algorithm 1. states(:, :, k) is the k-th past episode, one row for each step.
  stacked = @(episodes) reshape(permute(episodes, [1, 3, 2]), [], size(episodes, 2));
  X = stacked(states(1:end - 1, :, :));
  [P, M_k, V] = lr_estimate(X, stacked(controls), stacked(states(2:end, :, :)), m);
  M = lr_optimistic_step(M_k, P, V, beta, G, C, Q, R, x1, noise_variance);
  K = lr_riccati(M(:, 1:numel(x1)), M(:, numel(x1) + 1:end), Q, R);
end
