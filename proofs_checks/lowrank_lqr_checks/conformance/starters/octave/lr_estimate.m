function [P, M, V] = lr_estimate(X, U, X_next, m)
  % Ridge regression inside the principal subspace. Equations 14 and 15.
  L = lr_subspace(X, m);
  lift = blkdiag(L, eye(size(U, 2)));
  Z = [X, U] * lift;
  gram = Z' * Z + eye(size(Z, 2));
  P = L * L';
  M = P * X_next' * Z / gram * lift';
  V = lift * gram * lift';
end
