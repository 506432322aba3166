-- The tables of schema.prisma. `prisma migrate` would have to download a program to make them.
CREATE TABLE IF NOT EXISTS "User" (
  "id" serial PRIMARY KEY,
  "email" text NOT NULL UNIQUE,
  "name" text NOT NULL,
  "bio" text,
  "createdAt" timestamp(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,
  "updatedAt" timestamp(3) NOT NULL
);

CREATE TABLE IF NOT EXISTS "Post" (
  "id" serial PRIMARY KEY,
  "slug" text NOT NULL UNIQUE,
  "title" text NOT NULL,
  "body" text NOT NULL,
  "published" boolean NOT NULL DEFAULT true,
  "createdAt" timestamp(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,
  "updatedAt" timestamp(3) NOT NULL,
  "authorId" integer NOT NULL REFERENCES "User" ON DELETE RESTRICT ON UPDATE CASCADE
);
CREATE INDEX IF NOT EXISTS "Post_authorId_idx" ON "Post" ("authorId");

CREATE TABLE IF NOT EXISTS "Tag" (
  "id" serial PRIMARY KEY,
  "name" text NOT NULL UNIQUE
);

CREATE TABLE IF NOT EXISTS "_PostToTag" (
  "A" integer NOT NULL REFERENCES "Post" ON DELETE CASCADE ON UPDATE CASCADE,
  "B" integer NOT NULL REFERENCES "Tag" ON DELETE CASCADE ON UPDATE CASCADE,
  PRIMARY KEY ("A", "B")
);
CREATE INDEX IF NOT EXISTS "_PostToTag_B_index" ON "_PostToTag" ("B");

CREATE TABLE IF NOT EXISTS "Comment" (
  "id" serial PRIMARY KEY,
  "body" text NOT NULL,
  "createdAt" timestamp(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,
  "updatedAt" timestamp(3) NOT NULL,
  "postId" integer NOT NULL REFERENCES "Post" ON DELETE RESTRICT ON UPDATE CASCADE,
  "authorId" integer NOT NULL REFERENCES "User" ON DELETE RESTRICT ON UPDATE CASCADE
);
CREATE INDEX IF NOT EXISTS "Comment_postId_idx" ON "Comment" ("postId");

CREATE TABLE IF NOT EXISTS "Like" (
  "createdAt" timestamp(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,
  "postId" integer NOT NULL REFERENCES "Post" ON DELETE RESTRICT ON UPDATE CASCADE,
  "userId" integer NOT NULL REFERENCES "User" ON DELETE RESTRICT ON UPDATE CASCADE,
  PRIMARY KEY ("postId", "userId")
);
