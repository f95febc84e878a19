ALTER TABLE "apps" ADD COLUMN "branch_is_default" boolean DEFAULT false NOT NULL;--> statement-breakpoint
ALTER TABLE "replicas" ADD COLUMN "unhealthy" boolean DEFAULT false NOT NULL;