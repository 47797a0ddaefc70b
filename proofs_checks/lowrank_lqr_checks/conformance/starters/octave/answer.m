function reply = answer(request)
  % The reply to a request, or to a test vector.
  %
  % Stacks travel with the step as their first index. The lr_* functions have it last, so that
  % Q(:, :, h) is a matrix.
  reply.id = request.id;
  try
    entry = operations().(request.operation);
    [compute, names] = entry{:};
    given = {};
    for name = fieldnames(request.inputs)'
      shape = request.shapes.(name{1})(:)';
      value = reshape(request.inputs.(name{1}), [shape, 1, 1]);
      if numel(shape) == 3
        value = permute(value, [2, 3, 1]);
      end
      given{end + 1} = value;
    end
    results = cell(size(names));
    [results{:}] = compute(given{:});
    for position = find(ismember(names, {'K', 'Psi'}))
      results{position} = permute(results{position}, [3, 1, 2]);
    end
    reply.outputs = cell2struct(results, names, 2);
  catch failure
    reply.error = failure.message;
  end
end
