#!/usr/bin/env node
// A committed file, because npm links a command before `dist` has been built.
import '../dist/bundle/cli-main.js';
