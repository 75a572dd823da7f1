import { isolateFromAws } from '../../drill/aws/isolate.ts';

isolateFromAws('http://127.0.0.1:9');
