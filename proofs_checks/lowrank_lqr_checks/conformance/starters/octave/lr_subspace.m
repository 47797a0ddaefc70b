function L = lr_subspace(X, m)
  % An orthonormal basis of the top m directions of the rows of X, uncentred. Equation 13.
  [~, ~, directions] = svd(X, 'econ');
  L = directions(:, 1:m);
end
