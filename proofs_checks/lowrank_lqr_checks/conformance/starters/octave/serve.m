% Speaks lowrank-lqr's JSON-lines protocol on standard input and output:
%
%   lowrank-lqr-check conform --command "octave-cli --quiet serve.m"
%
% To check your own code, edit the lr_*.m files, or point operations.m at your functions.

addpath(fileparts(mfilename('fullpath')));
greeting = struct('format', 'lowrank-lqr/protocol', 'version', 1);
greeting.operations = fieldnames(operations());
disp(jsonencode(greeting));
fflush(stdout);

while true
  try
    % fgetl(stdin) looks one character past the line, and so would wait for the next request.
    line = input('', 's');
  catch
    break;
  end
  request = jsondecode(line);
  disp(to_json(answer(request)));
  fflush(stdout);
end
