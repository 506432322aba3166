/** What a call throws, so that a test can look at more than its message. */
exports.thrownBy = function thrownBy(call) {
  try {
    call();
  } catch (error) {
    return error;
  }
  throw new Error('The call did not throw.');
};
