function text = to_json(value)
  % JSON with every digit. Octave 7's jsonencode writes -0.9999999999999999 as 0.
  if ischar(value)
    text = jsonencode(value);
  elseif isstruct(value)
    member = @(name) ['"', name, '":', to_json(value.(name))];
    text = ['{', strjoin(cellfun(member, fieldnames(value)', 'UniformOutput', false), ','), '}'];
  elseif ~isreal(value)
    text = '"complex"';
  else
    pattern = '%.17g';
    for count = fliplr(size(value)(1:ndims(value) * ~isscalar(value)))
      pattern = ['[', repmat([pattern, ','], 1, count - 1), pattern, ']'];
    end
    text = regexprep(sprintf(pattern, permute(value, ndims(value):-1:1)), '-?Inf|NaN|NA', 'null');
  end
end
