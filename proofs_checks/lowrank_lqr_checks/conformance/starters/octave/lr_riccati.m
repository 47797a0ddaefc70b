function [K, Psi] = lr_riccati(A, B, Q, R)
  % Gains K(:, :, h) for u = K x, and value matrices Psi(:, :, h). Equations 3 and 4.
  H = size(Q, 3);
  K = zeros(size(B, 2), size(B, 1), H - 1);
  Psi = Q;
  for h = H - 1:-1:1
    later = Psi(:, :, h + 1);
    K(:, :, h) = -(R(:, :, h) + B' * later * B) \ (B' * later * A);
    Psi(:, :, h) = Q(:, :, h) + A' * later * (A + B * K(:, :, h));
  end
end
