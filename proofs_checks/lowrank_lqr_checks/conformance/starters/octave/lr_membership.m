function inside = lr_membership(M, M_k, P, V, beta, G, C)
  % Whether M is in C1, C2 and C*. Equations 16, 17 and 23.
  E = M - M_k;
  across = E(:, 1:size(P, 1)) * (eye(size(P)) - P);
  inside = norm(across) <= G && norm(E * V * E') <= beta && norm(M) <= C;
end
