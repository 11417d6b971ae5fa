// A worker that waits. Browsers slow a hidden tab's own timers to one a minute, which would delay an alarm's sound.
onmessage = ({ data: milliseconds }) => setTimeout(() => postMessage(null), milliseconds);
