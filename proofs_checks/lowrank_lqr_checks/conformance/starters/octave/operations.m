function table = operations()
  % Each operation's function, and the names of its outputs. Leave out those that you lack.
  table.riccati = {@lr_riccati, {'K', 'Psi'}};
  table.optimal_cost = {@lr_optimal_cost, {'J'}};
  table.subspace = {@lr_subspace, {'P'}};
  table.estimate = {@lr_estimate, {'P', 'M'}};
  table.radii = {@lr_radii, {'K_min', 'G', 'beta'}};
  table.membership = {@lr_membership, {'inside'}};
  table.optimistic_step = {@lr_optimistic_step, {'M'}};
  table.agent = {@lr_agent, {'K', 'M'}};
end
