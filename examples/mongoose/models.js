const { model, Schema } = require('mongoose');

const text = { type: String, required: true };
const ref = (name) => ({ type: Schema.Types.ObjectId, ref: name, required: true });

const userSchema = new Schema(
  { email: { ...text, unique: true }, name: text, bio: String },
  { timestamps: true },
);

const postSchema = new Schema(
  {
    author: { ...ref('User'), index: true },
    slug: { ...text, unique: true },
    title: text,
    body: text,
    published: { type: Boolean, default: true },
    tags: { type: [String], index: true },
    likes: [ref('User')],
  },
  { timestamps: true },
);
postSchema.index({ published: 1, createdAt: -1, _id: -1 });
postSchema.pre('validate', function () {
  this.slug ??= this.title?.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, '-');
});

const commentSchema = new Schema(
  { post: { ...ref('Post'), index: true }, author: ref('User'), body: text },
  { timestamps: true },
);

exports.User = model('User', userSchema);
exports.Post = model('Post', postSchema);
exports.Comment = model('Comment', commentSchema);
