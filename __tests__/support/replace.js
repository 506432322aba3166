/** Puts `replacement(original, ...args)` in the place of a function, until the test ends. */
exports.replace = function replace(owner, name, replacement) {
  const original = owner[name];
  jest.spyOn(owner, name).mockImplementation(function (...args) {
    return replacement(original.bind(this), ...args);
  });
};
