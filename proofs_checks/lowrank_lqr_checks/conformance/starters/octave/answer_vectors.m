% Answers the test vectors, without the protocol:
%
%   octave-cli --quiet answer_vectors.m vectors/vectors.mat vectors/answers.mat
%   lowrank-lqr-check vectors --grade vectors/answers.mat

addpath(fileparts(mfilename('fullpath')));
[source, target] = argv(){:};
cases = load(source).cases;
known = cellfun(@(vector) isfield(operations(), vector.operation), cases);
document = struct('format', 'lowrank-lqr/answers', 'version', 1);
document.answers = cellfun(@answer, cases(known), 'UniformOutput', false);
save('-v7', target, '-struct', 'document');
