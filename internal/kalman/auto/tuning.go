package auto

// The numbers in this file were searched for on real and synthetic series. `make tune` searches again, which is why
// they are variables. Nothing else may change them.

const (
	numMembers = 18
	numExtras  = 5
	numPaired  = 6 // The members with a second state come first.
)

var models = [numMembers]model{
	// These follow a slope, from a slow drift under much noise to a smooth signal with none.
	{drift: 1e-4, secondDrift: 1.8e-5, damping: 0.002},
	{drift: 2e-3, secondDrift: 2e-4, damping: 0.0052},
	{drift: 0.02, secondDrift: 0.01, damping: 0.1},
	{drift: 64, secondDrift: 10, damping: 0.03},
	{drift: 115, secondDrift: 15.6, damping: 0.7, isDaily: true},
	// This one is a machine that swings about its level while it works.
	{drift: 0.00733, secondDrift: 0.0659, damping: 0.781, isSwell: true, isAgile: true},
	// These are random walks, from a running mean to the last reading.
	{drift: 1e-6},
	{drift: 7e-4},
	{drift: 4.5e-3},
	{drift: 0.022},
	{drift: 0.1},
	{drift: 0.6, isLoud: true, extraPlace: 1},
	{drift: 5},
	{drift: 1000, isLoud: true, extraPlace: 2},
	{drift: 1.5, isPerReading: true},
	{drift: 0.31, isDaily: true},
	{drift: 0.02, isAgile: true, isDaily: true, extraPlace: 3},
	{drift: 0.0149, isLoud: true, extraPlace: 4},
}

// The bank.
var (
	switchRate  = 0.0039 // the chance, at each reading, that the series changes to another model
	evenShare   = 0.0344 // Such changes go to the usual models, and this much more to all alike.
	usualMemory = 730.0  // readings over which the usual weights are averaged
	noiseMemory = 72.0   // readings over which a member averages its noise
	// noiseCeiling is the most typical changes that a member's noise may be.
	noiseCeiling = 13.0

	agileMemory = 1220.0 // An agile member keeps its noise for longer, since it blames the series for large errors.
	agileGain   = 0.033  // how fast such errors raise its drift
	agileFade   = 0.03   // the share of that rise which is lost at each reading
	agileCap    = 54.9   // the largest squared error, in standard deviations, that counts for it
	agileBoost  = 0.031  // how much an error raises the drift for its very own reading

	loudGain  = 0.3  // how fast a loud member's noise follows its errors
	loudLevel = 1.22 // Squared errors up to this are chance, so that plain noise sets off no burst.

	loudMemory = 101.0 // readings over which it averages its noise between bursts
)

// The variance that is reported, as a multiple of the mixture's.
var (
	stillBand  = 0.62  // at a gain of 0
	movingBand = 1.24  // at a middling gain
	bandKnee   = 0.057 // the gain at which it is halfway between those
	quickBand  = 0.11  // the share by which it is smaller again at a gain of 1
)

// The predictors.
var (
	cycleDays        = 15.6   // over which the daily cycle is averaged
	echoRate         = 0.0938 // the step with which the echo's gains learn
	regressionMemory = 1000.0 // readings over which the echo's worth is judged
)

// The gate and the doubt.
var (
	gateMargin    = 1.2    // Real errors have heavy tails, so the gate is this much wider than its setting.
	leastTypicals = 1.0    // The gate's deviation is at least so many typical changes.
	unrestMemory  = 100.0  // readings over which errors that were too large widen the gate
	unrestCap     = 1750.0 // the largest squared error, in standard deviations, that counts for that
	sameLevel     = 3.5    // standard deviations within which a second reading confirms the first
	stayOdds      = 0.45   // Below these odds of a jump, the estimate stays at the old level.
	snapOdds      = 7.0    // Above these, it goes all the way.
	movedOdds     = 205.0  // A spike is so much less likely than a jump to move on to yet another level.

	recallWidth     = 3.2  // standard deviations within which a reading is at an earlier level
	recallIntervals = 75.0 // of drift by which the knowledge of that level is taken to have aged
)

// The votes on whether a surprise is a jump. A spike has a prior vote of 0.5.
var (
	jumpPrior   = 0.15 // It is low enough that a series' first surprise leaves the estimate alone.
	smallBonus  = 0.45 // more times that, for a surprise right at the gate
	unrestBonus = 3.21 // more times that, for each multiple by which errors have lately been too large

	jumpVote   = 1.65  // from each jump of a similar size
	levelVote  = 0.443 // from each level that a jump began or ended at, times the match
	returnVote = 1.6   // more from the level that the last jump left
	spikeVote  = 3.75  // from each spike of a similar size
	pulseVote  = 0.683 // times the square of the long spikes, less the short ones

	sizeWidth  = 0.732 // of similar sizes, in natural logarithms
	levelWidth = 0.02  // A level matches within the noise and this share of the step.

	returnMemory = 102.0   // readings after which the return's vote is halved
	jumpMemory   = 11.7    // later spikes after which a jump's vote is halved
	spikeMemory  = 27500.0 // readings after which a spike's vote is halved

	decisiveOdds   = 26.4  // by which a second reading multiplies the odds, where there has been no such spike
	spikeLongShare = 0.268 // of a long spike that every spike counts as
	longWeight     = 1.3   // that a long spike adds to it
)
