export default {
  // Crawlers and browsers share entries, so all get the metadata in <head>.
  htmlLimitedBots: /.*/,
  // Next.js would take the repository for the project, because that has a lockfile too.
  turbopack: { root: import.meta.dirname },
};
